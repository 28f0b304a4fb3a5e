"""Each warning appears where its fault is planted, and not on the sound record beside it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import commtopo

SAMPLES = np.arange(1200)
NOISE = np.random.default_rng(0).normal(size=(6, len(SAMPLES)))


def plant(a=NOISE[0], b=NOISE[1], pole=0.7):
    def respond(force, noise):
        return lfilter([0, 1 - pole], [1, -pole], force) + 0.01 * noise

    outputs = {"y_a": respond(a + 0.5 * b, NOISE[2]), "y_b": respond(b, NOISE[3])}
    return pd.DataFrame({"u_a": a, "u_b": b, **outputs})


def changed(column, rows, values):
    frame = plant()
    frame.loc[rows, column] = values
    return frame


STEPS = np.repeat([0.0, 1, 0.3, 0.8], 300)
FAULTS = [
    (plant(STEPS), "weak_excitation", "'u_a' makes about 2 large steps"),
    (plant(STEPS + 1e-3 * NOISE[4]), "weak_excitation", "'u_a' makes about 2 large steps"),
    (plant((SAMPLES == 77) + 1e-3 * NOISE[4]), "weak_excitation", "about 2 large steps"),
    (plant(np.sin(0.7 * SAMPLES)), "weak_excitation", "'u_a' is too smooth"),
    (plant(np.roll(NOISE[1], 2)), "weak_excitation", "'u_a', 'u_b' move together"),
    (plant().assign(u_c=0.1), "constant", "'u_c'"),
    (plant().eval("y_c = 32 + 1.8 * y_b").round(5), "duplicate", "'y_c' duplicates 'y_b'"),
    (plant()[:60], "few_samples", "About 76 samples"),
    (plant()[:30], "too_few_samples", "At least 31"),
    (changed("y_b", [5, 70], np.nan), "missing", "2 in 'y_b'.* 1,179 remain"),
    (changed("y_b", [50], -9999), "outlier", "-9999 in 'y_b'"),
    (changed("y_a", SAMPLES[1000:], -plant()["y_a"][1000:]), "held_out", "for 'a'"),
    (plant(*np.repeat(NOISE[:2, :40], 300, axis=1)[:, :1200]), "weak_excitation", "'u_b'"),
]


@pytest.mark.parametrize(("frame", "code", "words"), FAULTS)
def test_a_fault_is_named_in_the_users_terms(frame, code, words):
    found = {notice.code: notice.message for notice in commtopo.inspect(frame).warnings}
    assert pd.Series(found[code]).str.contains(words).all()
    if code != "too_few_samples":
        with pytest.warns(commtopo.DataWarning) as heard:
            design = commtopo.design(frame, cost=0.1)
        assert code in [notice.code for notice in design.warnings]
        assert [str(w.message) for w in heard] == [notice.message for notice in design.warnings]
        assert np.isfinite(design.objective)


@pytest.mark.parametrize("raw", [False, True])
def test_sound_records_get_no_warning(raw):
    random_steps = plant(*np.repeat(np.sign(NOISE[:2, :300]), 4, axis=1))
    drifting = plant().assign(y_a=lambda f: f.y_a.cumsum(), y_b=lambda f: f.y_b.cumsum())
    for frame in (plant(), random_steps, drifting):
        assert commtopo.inspect(frame, raw=raw).warnings == ()


def test_the_thinning_that_is_advised_ends_the_oversampling():
    slow = plant(*np.repeat(NOISE[:2, :30], 40, axis=1), pole=0.99)
    fine = slow.loc[slow.index.repeat(10)].reset_index(drop=True)
    [message] = [n.message for n in commtopo.inspect(fine).warnings if n.code == "oversampled"]
    every = int(message.split("`every=")[1].split("`")[0])
    assert "oversampled" not in [n.code for n in commtopo.inspect(fine, every=every).warnings]
