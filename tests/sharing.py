"""Work that tests would repeat with the same result. Processes that they start do all of it."""

import functools
import pickle

import pytest
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.hydra import Hydra
from lightning.pytorch.trainer.connectors import callback_connector

from sorilab.configuration.shipped import CONFIG_FOLDER
from sorilab.runs import validation


def remembered(function, key_of):
    """Each call gets a copy of its own. One whose key is None is not remembered."""
    results = {}

    @functools.wraps(function)
    def call(*arguments, **options):
        if (key := key_of(*arguments, **options)) is None:
            return function(*arguments, **options)
        if key not in results:
            results[key] = pickle.dumps(function(*arguments, **options))
        return pickle.loads(results[key])

    return call


def reads_only_ours(repo):
    return {x.path for x in repo.get_sources() if x.scheme() == "file"} == {str(CONFIG_FOLDER)}


@pytest.fixture(scope="session")
def session_patch():
    with pytest.MonkeyPatch.context() as patch:
        yield patch


@pytest.fixture(scope="session", autouse=True)
def shipped_configs_read_once(session_patch):
    """Hydra would take a third of a tiny run."""

    def of_file(repo, config_path):
        return config_path if reads_only_ours(repo) else None

    def of_list(_, defaults, repo):
        return repr([vars(each) for each in defaults]) if reads_only_ours(repo) else None

    for owner, name, key_of in (
        (ConfigRepository, "load_config", of_file),
        (ConfigLoaderImpl, "_compose_config_from_defaults_list", of_list),
    ):
        session_patch.setattr(owner, name, remembered(getattr(owner, name), key_of))

    get_mode = Hydra.get_mode

    def mode(hydra, config_name, overrides):
        """No shipped config sets one."""
        is_unset = reads_only_ours(hydra.config_loader) and "hydra.mode" not in str(overrides)
        return None if is_unset else get_mode(hydra, config_name, overrides)

    session_patch.setattr(Hydra, "get_mode", mode)


@pytest.fixture(scope="session", autouse=True)
def training_speakers_embedded_once(session_patch):
    """Most verifiers enrol the same synthetic speakers, and voiceprints stay out of the cache."""

    def key_of(clips, channel):
        return (*(x.key for x in clips), channel) if all(x.is_cacheable for x in clips) else None

    session_patch.setattr(validation, "voiceprint_of", remembered(validation.voiceprint_of, key_of))


@pytest.fixture(scope="session", autouse=True)
def plugins_found_once(session_patch):
    """Every `Trainer` would look through all installed packages, for a tenth of a tiny run."""
    find = functools.cache(callback_connector._load_external_callbacks)
    session_patch.setattr(callback_connector, "_load_external_callbacks", find)
