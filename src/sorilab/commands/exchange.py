"""`sorilab trials` and `import`, which put other toolkits' systems in our tables."""

from argparse import Namespace
from pathlib import Path

from sorilab.apps.exchange.answers import import_answers
from sorilab.apps.exchange.trials import write_trials
from sorilab.results.comparison import compare_runs
from sorilab.results.layout import as_text, lay_out
from sorilab.results.run_folder import one_run
from sorilab.runtime.cli import TRUST_CODE, command, flag
from sorilab.runtime.files import find_file
from sorilab.runtime.terminal import printable


@command(flag("run", "RUN"), flag("out", "DIR"), TRUST_CODE)
def trials(options: Namespace) -> int:
    out = Path(options.out).expanduser()
    tested, taught = write_trials(one_run(Path(options.run)), out, options.trust_code)
    print(f"Wrote {tested} trials to {printable(str(out / 'trials.csv'))}.")
    print(f"Wrote {taught} clips to learn from to {printable(str(out / 'train.csv'))}.")
    return 0


@command(
    flag("run", "RUN", "whose trials were answered"),
    flag("answers", "SCORES.csv"),
    flag("--name", "NAME", "what tables call the system", required=True),
    flag("--out", "DIR", "the new run", required=True),
)
def import_(options: Namespace) -> int:
    answers, out = find_file(Path(), options.answers), Path(options.out).expanduser()
    run = import_answers(one_run(Path(options.run)), answers, options.name, out)
    print(as_text(lay_out(compare_runs([run]))), end="")
    print(f"Run: {printable(str(out))}")
    return 0
