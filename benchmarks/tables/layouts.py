"""Tables of fitted layouts."""

from benchmarks.tables.cells import Table, number, percent, recorded


def beside_grids() -> Table:
    layouts = recorded("tiling")["shares_of_untiled"]
    titles = {f"alpha_{alpha}": f"Optimal, α = {alpha}" for alpha in (1000, 1, 0)}
    titles |= {f"grid_{side}": f"Grid of {side} pixels" for side in (64, 128, 256, 512)}
    yield "Layout", "Tiles", "Storage", "Download, perfect prediction", "Naive prediction"
    for name, title in titles.items():
        shares = (percent(layouts[name][each], 0) for each in ("storage", "perfect", "naive"))
        yield title, number(layouts[name]["tiles"], 0), *shares


def savings() -> Table:
    result = recorded("tiling")
    yield "Clip", "Against untiled", "Against the best grid", "Worst and best of 12 cases", "With hindsight"
    for name, clip in result["by_clip"].items():
        yield (
            f"`{name}`, left out of fitting" if name == "overpass" else f"`{name}`",
            percent(clip["saved_vs_untiled"], 0),
            percent(clip["saved_vs_best_grid"]),
            f"{percent(clip['worst_case'], 0)}, {percent(clip['best_case'], 0)}",
            percent(clip["saved_with_hindsight"]),
        )
    mean = f"{percent(result['saved_vs_best_grid'])}, standard error {number(100 * result['standard_error'], 1)}"
    yield "Mean of all four", percent(result["saved_vs_untiled"], 0), mean, "–", percent(result["saved_with_hindsight"])


def further_savings() -> Table:
    clips = recorded("tiling-gap")["by_clip"]
    titles = {
        "refined_by_encoding": "Encoding the chosen tiles and choosing again, six times over",
        "tiles_of_any_length": "Tiles of any length",
        "cells_of_48_pixels": "Cells of 48 pixels, by `--cell`",
    }
    yield "Further points saved against the best grid by", *(f"`{name}`" for name in clips)
    for change, title in titles.items():
        yield title, *(number(100 * (clip[change] - clip["as_chosen"]), 1) for clip in clips.values())
