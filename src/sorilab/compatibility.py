"""What has been added or renamed since the first release, so that its commands still work."""

ADDED_KEYS = {
    "augment": "none",
    "compensation.smallest_factor": "1",
    "data.fold": "null",
    "data.folds": "null",
    "data.sessions": "true",
    "model.rate_decay": "true",
    "model.scale_inputs": "true",
    "model.scale_targets": "true",
    "text.normalize": "true",
    "trainer.num_nodes": "1",
}
"""At these values they are no part of a run's identity. `+key=` still sets them."""

HMM_KEYS = {"model.balance_words": "true", "model.variance_sharing": "0.6"}
"""No part of it either at these values, also in a fusion's members."""

SPEAKER_KEYS = {"model.text_independent": "0"}
"""Likewise, also in a fusion's members; and in recognition, at any value."""

NETWORK_KEYS = {"model.hears_far": "true", "model.torch_frontend": "false"}
"""Likewise, where the model has a `net`. The RWCNNs always had the first."""

FIRST_BEHAVIOUR = {"data.sessions": False}
"""What a stored run that lacks one of these keys did with its own corpus."""

FIRST_DEFAULTS = {("corpus.pattern", "null"): "{speaker}/{text}_{take}.wav"}
"""A default that is now left open, and what it was, so that finished runs are still found."""

FIRST_NAMES = {"model.asnorm_share": "model.nearest_rivals"}

ADDED_CHOICES = (
    "callbacks/early_stopping",
    "callbacks/model_checkpoint",
    "corpus/speech_commands",
    "data/trials",
    "frontend/mfcc_speaker",
    "logger/mlflow",
    "logger/wandb",
    "model/fusion",
    "model/hcnn_literal",
    "model/hmm_tuned",
    "model/mlp_hmm",
    "model/network",
    "model/network_student",
    "model/pretrained",
    "model/tcresnet",
)
"""A user's own file of one of these names comes before the shipped one."""
