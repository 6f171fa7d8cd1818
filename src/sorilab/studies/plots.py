"""Plots that several studies use."""

from typing import Any

import pandas as pd

from sorilab.results.canvas import label


def plot_bars(axes: Any, table: pd.DataFrame, key: str, group: str) -> None:
    """A cluster of bars for each value of `key`, a colour for each `group`, with intervals."""
    names, groups = list(table[key].unique()), list(table[group].unique())
    for index, each in enumerate(groups):
        own = table[table[group] == each]
        places = own[key].map(names.index) + 0.8 * ((index + 0.5) / len(groups) - 0.5)
        reach = (own["value"] - own["ci_low"]).fillna(0), (own["ci_high"] - own["value"]).fillna(0)
        style = {"elinewidth": 0.7, "ecolor": "0.3"}
        axes.barh(
            places, own["value"], 0.8 / len(groups), xerr=reach, error_kw=style, label=label(each)
        )
    axes.set_yticks(range(len(names)), map(label, names))
    axes.invert_yaxis()
    if len(groups) > 1:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(groups), fontsize=8)
