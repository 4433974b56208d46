"""Training a video's LSTM on its earlier viewers."""

from collections.abc import Sequence

import numpy as np
import torch

from host_system.errors import ViewaheadError
from media_prep.progress import Progress, unreported
from prediction.viewport_stream.poses import DEGREES, FEATURES, HORIZONS, PAST_SECONDS, UNITS, Lstm, features
from tiled_dash.geometry.sphere import Floats, wrap_yaw
from tiled_dash.geometry.traces import HeadTrace

STEPS = 2000
_BATCH, _RATE, _DROPOUT = 256, 0.01, 0.05
_MOST_EXAMPLES = 200_000
_LEAST_SECONDS = 60  # of viewing in all


def train_pose_model(traces: Sequence[HeadTrace], progress: Progress = unreported, steps: int = STEPS) -> Lstm:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    examples = _examples(traces, min(_MOST_EXAMPLES, steps * _BATCH))
    inputs, turns = (torch.from_numpy(each).float() for each in examples)
    lstm = torch.nn.LSTM(FEATURES, UNITS, batch_first=True)
    dense = torch.nn.Linear(UNITS, 2 * len(HORIZONS))
    optimizer = torch.optim.Adam([*lstm.parameters(), *dense.parameters()])
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _RATE, total_steps=steps)
    nearness = torch.from_numpy(HORIZONS[0] / HORIZONS).float()[:, None]  # else the far horizons' errors drown the rest
    with progress("Training the pose model", steps) as advance:
        for _ in range(steps):
            some = torch.randint(len(inputs), (_BATCH,))
            hidden = torch.nn.functional.dropout(lstm(inputs[some])[0][:, -1], _DROPOUT)
            errors = dense(hidden).view(_BATCH, -1, 2) - turns[some] / DEGREES
            optimizer.zero_grad()
            torch.autograd.backward((errors.abs() * nearness).mean())
            optimizer.step()
            schedule.step()
            advance(1)
    of_input, of_hidden, bias, second_bias = (each.numpy(force=True) for each in lstm.parameters())
    last = (each.numpy(force=True) for each in dense.parameters())
    return Lstm(np.hstack([of_input, of_hidden]), bias + second_bias, *last)


def _examples(traces: Sequence[HeadTrace], count: int) -> tuple[Floats, Floats]:
    seconds = np.maximum(0, [trace.end - trace.time[0] - PAST_SECONDS - HORIZONS[-1] for trace in traces])
    if seconds.sum() < _LEAST_SECONDS:
        raise ViewaheadError(f"the traces hold {seconds.sum():.0f} s of viewing; a pose model needs {_LEAST_SECONDS} s")
    random, inputs, turns = np.random.default_rng(0), [], []
    for trace, own in zip(traces, seconds, strict=True):
        moments = trace.time[0] + PAST_SECONDS + random.uniform(0, own, round(count * own / seconds.sum()))
        yaw, pitch = trace.at(moments[:, None] + [0, *HORIZONS])
        inputs.append(features(trace, moments))
        turns.append(np.stack([wrap_yaw(yaw[:, 1:] - yaw[:, :1]), pitch[:, 1:] - pitch[:, :1]], axis=-1))
    return np.concatenate(inputs), np.concatenate(turns)
