"""Tables of how well viewports are predicted."""

from collections.abc import Mapping

from benchmarks.tables.cells import Table, hits_and_overfetch, ms, number, percent, recorded


def _hit_rates(result: Mapping[str, float] | None, second: str = "segment_hit") -> str:
    return f"{percent(result['hit_rate'])} / {percent(result[second])}" if result else "–"


def signals() -> Table:
    result = recorded("prediction")
    yield "Player", "Measures", "`same`", "`auto`", "With history", "And the head's pose"
    for player, second in (("stock", "segment_hit"), ("serial", "segment_hit"), ("postloading", "turn_hit")):
        trials = (result[player].get(name) for name in ("same", "no_history", "history", "with_pose"))
        yield (
            player.capitalize(),
            f"hit rate / {second.replace('_', ' ')}",
            *(_hit_rates(each, second) for each in trials),
        )


def other_layouts() -> Table:
    titles = "5×5 tiles", "9×3 tiles, 1.5 s segments and a 95°×75° view"
    yield "Layout", "`same`: hit rate / overfetch", "`auto`"
    for title, row in zip(titles, recorded("prediction")["other_layouts"].values(), strict=True):
        yield title, hits_and_overfetch(row["same"]), hits_and_overfetch(row["auto"])


def cost() -> Table:
    times = recorded("prediction")["cost_ms"]
    yield "One viewer's prediction at k = 5", "Alone", "In a batch"
    for title, suffix in (("Without history", ""), ("With history", "_with_history")):
        yield title, ms(times[f"one_viewer{suffix}"], 2), ms(times[f"in_batches{suffix}"], 2)


def budget() -> Table:
    yield (
        "Segments watched",
        "Hit rate / overfetch",
        "The worst overfetch",
        "The rule",
        "Players with fewer hits than the rule",
    )
    for segments, row in recorded("budget")["by_segments_watched"].items():
        rule = hits_and_overfetch({"hit_rate": row["rule_hit_rate"], "overfetch": row["rule_overfetch"]}, 0)
        fewer = f"{row['with_fewer_hits_than_the_rule']} of {row['players']}"
        yield segments, hits_and_overfetch(row, 0), number(row["worst_overfetch"]), rule, fewer


def side_files() -> Table:
    result = recorded("side-files")
    situations = {
        "stock": "Stock player",
        "origin 600 ms away": "Origin 600 ms away",
        "batched": "Batched player",
        "first seconds": "First three seconds",
    }
    yield (
        "Situation",
        "Video",
        "Motion alone",
        "With the SFD",
        "With SFD and VOSM",
        "With history",
        "With history and both",
    )
    for situation, title in situations.items():
        for label, video, group in ((title, 1, "video 1"), ("", 3, "video 3"), ("", "Test", "test videos")):
            yield label, video, *(percent(trial["hit_rate"]) for trial in result[group][situation].values())


def detectors() -> Table:
    result = recorded("detectors")
    yield "Fitting / invented", "People in a hall", "A car, from its bonnet", "A tunnel", "Gorillas", "CPU for a frame"
    for model, title in (("detr", "DETR, the default"), ("yolox_nano", "YOLOX-Nano")):
        counts = (f"{clip['fitting']} / {clip['invented']}" for clip in result[model]["clips"].values())
        yield title, *counts, number(result[model]["cpu_seconds_per_frame"], 2, " s")


def cube_map() -> Table:
    result = recorded("cube-map")
    yield "Player", "Equirectangular", "Cube map", "Equirectangular, with history", "Cube map, with history"
    for case in ("stock, 6 tiles", "stock, 24 tiles", "stock, 54 tiles", "postloading, 24 tiles"):
        trials = (projection[trial] for trial in ("no_history", "history") for projection in result[case].values())
        yield case.capitalize(), *map(_hit_rates, trials)


def seaware_experiment() -> Table:
    yield "Predictor", "k = 1", "k = 2", "k = 5"
    for predictor, by_horizon in recorded("prediction")["seaware_reference"].items():
        scores = (by_horizon[key] for key in ("k1", "k2", "k5"))
        yield f"`{predictor}`", *(f"{each['precision']:.3f} / {each['error']:.3f}" for each in scores)


def seaware_at_the_edge() -> Table:
    runs = recorded("hit-rate")["runs"]
    titles = {
        "seaware_k1": "`seaware`, k = 1",
        "seaware_k2": "`seaware`, k = 2",
        "seaware_k5": "`seaware`, k = 5",
        "seaware_k5_no_side_files": "`seaware`, k = 5, without side files",
        "same_k1": "`same`, k = 1",
    }
    yield "Predictor", "Hit rate / overfetch", "Segment hit"
    for name, title in titles.items():
        yield title, hits_and_overfetch(runs[name]), percent(runs[name]["segment_hit"])
