"""Tables of the viewport stream."""

from benchmarks.tables.cells import Table, megabytes, number, percent, recorded

_LOGS = {
    "report_foot_0006": "4G, on foot",
    "report_car_0004": "4G, car",
    "report_bus_0001": "4G, bus",
    "5g_trace_72_driving": "5G, driving",
    "5g_trace_18_walking": "5G, walking",
}
_HRR = ("hrr", "best_hrr", "hrr_outside_outages")


def on_links() -> Table:
    result = recorded("viewport-stream")
    of_hrr, of_bytes = ("HRR", "Best", "Outside outages"), ("Mbit/s", "Bytes saved", "At best HRR")
    yield "Log", "In outage", *of_hrr, "Back, at worst", "SSIM", *of_bytes
    for log, title in _LOGS.items():
        link = result["links"][log]
        yield (
            title,
            percent(result["outage_share"][log], 0),
            *(number(link[each], 3) for each in _HRR),
            number(max(link["recovery_seconds"], default=None), 2, " s"),
            number(link["ssim"], 3),
            number(link["mbps"], 1),
            percent(link["bytes_saved"], 0),
            percent(link["bytes_saved_at_best_hrr"], 0),
        )
    means = (number(result[each], 3) for each in _HRR)
    yield "Mean", "", *means, "", number(result["ssim"], 3), "", percent(result["bytes_saved"], 0), ""


def transcoding() -> Table:
    speeds = "Frames a second", "Without the pipeline", "Cores for 30 frames a second"
    yield "Source, transcoded flat out", *speeds, "Memory", "SSIM"
    for name, run in recorded("viewport-stream")["sources"].items():
        rates = number(run["fps"], 1), number(run["fps_without_pipeline"], 1)
        yield name, *rates, number(run["cores_at_full_rate"]), megabytes(run["megabytes"]), number(run["ssim"], 3)


def predictors() -> Table:
    yield "Seconds ahead", "Last pose", "Linear regression", "LSTM"
    for seconds, hrr in recorded("viewport-stream")["hrr_by_seconds_ahead"].items():
        yield seconds, *(number(hrr[each], 3) for each in ("last_pose", "regression", "lstm"))
