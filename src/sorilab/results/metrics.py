"""What a metric's name says: its unit, and which way is better."""

_SHARES_RIGHT = ("accuracy", "right", "uar", "macro_f1", "auc", "recall_", "majority_")
_SHARES_WRONG = (
    *("eer", "wer", "substitutions", "deletions", "insertions"),
    *("false_accepts", "misses", "withheld_alarms", "wrong", "missed", "extra"),
)


def higher_is_better(metric: str) -> bool:
    return metric.startswith(_SHARES_RIGHT)


def is_percent(metric: str) -> bool:
    return metric.startswith(_SHARES_RIGHT + _SHARES_WRONG)


def as_error(metric: str, value: float) -> float:
    """Lower is better, whatever the metric."""
    return 100 - value if higher_is_better(metric) else value


def metric_title(metric: str) -> str:
    return f"{metric} (%)" if is_percent(metric) else metric


def error_title(metric: str) -> str:
    """Of `as_error`."""
    if metric == "accuracy":
        return "errors (%)"
    return "100 − " * higher_is_better(metric) + metric_title(metric)
