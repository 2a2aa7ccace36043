"""What all operations promise, on the awkward arrays that break image tools."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from napari_wavelets import core
from napari_wavelets.core import _bands, _denoise, _enhance, _sinc, phantoms

LAPLACIAN = core.SincFilter.second_order(xx=1, yy=1) * core.SincFilter((0, 0), cutoff=0.8)
OPERATIONS = {
    **{f"enhance-{m}": partial(core.enhance, sizes=[3, 9], method=m) for m in _enhance.METHODS},
    "derivative": partial(core.derivative, order=(0, 1)),
    "derivative-ideal": partial(core.derivative, order=(1, 2), window=None),
    "derivative-finite": partial(
        core.derivative, order=(1, 0), window=None, support=7.3, boundary="periodic"
    ),
    "sinc_filter": partial(core.sinc_filter, terms=LAPLACIAN.to_terms()),
    **{f"edges-{o}": partial(core.edges, operator=o) for o in _sinc.OPERATORS},
    **{f"denoise-{t}": partial(core.denoise, transform=t) for t in _denoise.TRANSFORMS},
    **{
        f"bands-{t}": partial(core.filter_bands, transform=t, gains=[0.5, 2])
        for t in _bands.TRANSFORMS
    },
}
FOOTPRINTS = {
    core.enhance: _enhance.footprint,
    core.derivative: _sinc.derivative_footprint,
    core.sinc_filter: _sinc.sinc_filter_footprint,
    core.edges: _sinc.edges_footprint,
    core.denoise: _denoise.footprint,
    core.filter_bands: _bands.footprint,
}
FIRST_OF_EACH = {own.func: own for own in reversed(OPERATIONS.values())}

every_operation = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
every_function = pytest.mark.parametrize(
    "operation", FIRST_OF_EACH.values(), ids=lambda own: own.func.__name__
)


def scene(shape=(64, 64)):
    """Edges, spots and noise, from about 100 to 900."""
    sides = [max(side, phantoms.MIN_SIDE) for side in shape]
    edges = phantoms.step_edges(sides, noise=0.05).image
    spots = phantoms.small_details(sides).labels > 0
    return (400 * (edges + 0.3 * spots) - 200)[: shape[0], : shape[1]].astype(np.float32)


def own_parameters(operation):
    shared = {"image", "axes", "channel_axis", "progress", "noise"}
    parameters = inspect.signature(operation).parameters
    return {name: own.default for name, own in parameters.items() if name not in shared}


def with_noise(operation, sigma):
    takes_noise = "noise" in inspect.signature(operation).parameters
    return partial(operation, noise=sigma) if takes_noise else operation


def assert_close(found, expected, share=1e-4):
    assert_allclose(found, expected, rtol=0, atol=share * np.ptp(expected))


@every_operation
@pytest.mark.parametrize(
    "shape", [(129, 255), (65, 63), (100, 100), (516, 862), (5, 7), (1, 300), (300, 1), (1, 1)]
)
def test_any_shape_comes_back_the_same(operation, shape):
    result = operation(scene(shape))
    assert (result.shape, result.dtype) == (shape, np.float32)
    assert np.isfinite(result).all()


def read_only(image):
    image.flags.writeable = False
    return image


STORAGE = {
    "int32": lambda image: image.astype(np.int32),
    "12-bit": lambda image: (4 * image).astype(np.uint16),
    "big-endian": lambda image: image.astype(">u2"),
    "big-endian float": lambda image: image.astype(">f4"),
    "half": lambda image: image.astype(np.float16),
    "bool": lambda image: image > 300,
    "read-only": read_only,
    "strided": lambda image: np.repeat(image, 2, axis=1)[::-1, ::2],
    "fortran": np.asfortranarray,
}


@every_operation
@pytest.mark.parametrize("storage", STORAGE)
def test_values_keep_their_units_and_the_input_is_untouched(operation, storage):
    image = STORAGE[storage](scene())
    before, pinned = image.copy(), with_noise(operation, 0.03 * float(image.max()))
    result = pinned(image)
    assert result.dtype == np.float32
    assert_array_equal(result, pinned(np.array(image, np.float32, order="C")))
    assert_array_equal(image, before)
    assert not np.shares_memory(result, image)


@every_operation
def test_float64_stays_float64_and_agrees_with_float32(operation):
    result = operation(scene().astype(float))
    assert result.dtype == np.float64
    assert np.percentile(abs(result - operation(scene())), 99) < 1e-3 * np.ptp(result)


@every_operation
@pytest.mark.parametrize("gap", ["pixel", "border", "infinity", "all"])
def test_non_finite_pixels_are_nan_and_no_others(operation, gap):
    image = scene()
    if gap == "border":
        image = np.pad(image[6:-6, 6:-6], 6, constant_values=np.nan)
    else:
        image[... if gap == "all" else (20, 30)] = np.inf if gap == "infinity" else np.nan
    result = operation(image)
    assert_array_equal(np.isnan(result), ~np.isfinite(image))
    assert not np.isinf(result).any()


@every_operation
def test_a_gap_draws_no_edge_round_itself(operation):
    flat = np.full((64, 64), 500, np.float32)
    holed = flat.copy()
    holed[20:30, :15] = np.nan
    assert np.nanmax(abs(operation(holed) - operation(flat))) < 0.01


@every_operation
@pytest.mark.parametrize("value", [0, 7.25, -2000])
def test_a_constant_gives_a_constant(operation, value):
    assert np.ptp(operation(np.full((40, 52), value, np.float32))) <= 1e-5 * abs(value)


@every_operation
@pytest.mark.parametrize("padding", [0, -2000])
def test_padding_gives_no_nan(operation, padding):
    assert np.isfinite(operation(np.pad(scene(), 30, constant_values=padding))).all()


@pytest.mark.parametrize("padding", [0, -2000])
@pytest.mark.parametrize(
    "operation", [core.denoise, partial(core.enhance, sizes=4, amplitude=20, method="rows")]
)
def test_padding_does_not_lower_the_noise_that_an_operation_finds(operation, padding):
    image = np.random.default_rng(0).normal(500, 20, (128, 128)).astype(np.float32)
    padded = operation(np.pad(image, 96, constant_values=padding))[96:-96, 96:-96]
    change, expected = ((own - image)[32:-32, 32:-32].std() for own in (padded, operation(image)))
    assert change == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(f"denoise-{t}", {key: 0}) for t in _denoise.TRANSFORMS for key in ("strength", "noise")],
        *[(f"enhance-{m}", {"gain": 1}) for m in _enhance.METHODS],
        *[(f"enhance-{m}", {"amplitude": 5, "noise": 0}) for m in _enhance.METHODS],
        *[(f"bands-{t}", {"gains": 1}) for t in _bands.TRANSFORMS],
    ],
    ids=str,
)
def test_neutral_settings_return_the_input(name, options):
    image = scene((65, 63))
    result = OPERATIONS[name](image, **options)
    assert_close(result, image, 1e-5 if name.startswith("bands") else 0)
    assert not np.shares_memory(result, image)


@every_operation
@pytest.mark.parametrize("scale", [2.0**-49, 2.0**31])
def test_values_near_1e_minus_12_or_1e12_give_the_same_result_scaled(operation, scale):
    assert_close(operation(scene() * scale) / scale, operation(scene()), 1e-3)


@every_function
@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.ones((8, 8), complex), "real.*complex128"),
        (np.ones((8, 8), object), "real.*object"),
        (np.ones((0, 8)), r"empty.*\(0, 8\)"),
        (3.0, "at least one axis"),
    ],
)
def test_what_is_no_image_is_refused(operation, image, cause):
    with pytest.raises(ValueError, match=f"image must.*{cause}"):
        operation(image)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("enhance-rows", {"sizes": [-3]}, "sizes .*above 0.*-3"),
        ("enhance-invariant", {"sizes": [(3, 9, 9)]}, r"sizes .*\(2 here\).*\(3, 9, 9\)"),
        ("enhance-invariant", {"method": "best"}, "method .*'invariant', 'rows'.*'best'"),
        ("enhance-invariant", {"gain": 2, "amplitude": 1}, "not both.*gain=2.*amplitude=1"),
        ("enhance-invariant", {"amplitude": 0}, "amplitude .*other than 0.*0"),
        ("enhance-invariant", {"units": "physical"}, "spacing must be given"),
        ("enhance-rows", {"noise": -1}, "noise .*at least 0.*-1"),
        ("derivative", {"cutoff": 1.5}, "cutoff .*at most 1.*1.5"),
        ("derivative", {"order": (0, -1)}, "order .*at least 0.*-1"),
        ("derivative", {"order": (0, 0, 1)}, r"order .*\(2 here\).*0, 0, 1"),
        ("derivative", {"window": "box"}, "window .*'hann', None.*'box'"),
        ("sinc_filter", {"boundary": "zero"}, "boundary .*'periodic'.*'zero'"),
        ("edges-gradient", {"cutoff": (0.5, 2)}, "cutoff .*at most 1.*2"),
        ("edges-gradient", {"spacing": 0}, "spacing .*above 0.*0"),
        ("edges-gradient", {"operator": "canny"}, "operator .*'ridges'.*'canny'"),
        ("denoise-combined", {"transform": "dct"}, "transform .*'curvelet'.*'dct'"),
        ("denoise-combined", {"shrink": "firm"}, "shrink .*'hard'.*'firm'"),
        ("denoise-combined", {"strength": -1}, "strength .*at least 0.*-1"),
        ("bands-curvelet", {"transform": "dct"}, "transform .*'curvelet'.*'dct'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_names_the_argument_the_value_and_what_is_allowed(name, options, message):
    with pytest.raises(ValueError, match=message):
        OPERATIONS[name](scene(), **options)


@every_operation
def test_other_axes_and_channels_are_looped_over(operation):
    pinned, planes = with_noise(operation, 20), [scene((40, 52)), scene((40, 52))[::-1] / 2]
    expected = np.stack(list(map(pinned, planes)), axis=1)
    assert_array_equal(pinned(np.stack(planes, axis=1), axes=(0, 2)), expected)
    assert_array_equal(pinned(np.stack(planes, axis=1), channel_axis=1), expected)


@every_operation
def test_a_crop_with_the_footprint_gives_what_the_whole_does(operation):
    image, pinned = scene((300, 700)), with_noise(operation, 20)
    reaches = FOOTPRINTS[operation.func](image.shape, **own_parameters(operation))
    whole = pinned(image)
    for wanted in (np.s_[141:170, 333:390], np.s_[:11, 690:]):
        spans = [
            (slice(None), span) if reach is None else reach.around(span, length)
            for reach, span, length in zip(reaches, wanted, image.shape, strict=True)
        ]
        read, inner = zip(*spans, strict=True)
        assert_allclose(pinned(image[read])[inner], whole[wanted], atol=1e-4 * np.ptp(whole))


@every_operation
def test_threads_do_not_change_the_result(operation):
    image = scene((300, 280))

    def run(count):
        with core.threads(count):
            return operation(image)

    with ThreadPoolExecutor(2) as callers:
        assert_array_equal(*callers.map(run, (1, 3)))


@every_operation
def test_progress_rises_to_one_and_can_cancel(operation):
    seen, stack = [], np.stack([scene()] * 2)
    operation(stack, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] >= 0
    assert seen[-1] == 1

    def cancel(fraction):
        if fraction > 0.3:
            raise core.Cancelled

    with pytest.raises(core.Cancelled):
        operation(stack, progress=cancel)


@st.composite
def arrays_with_axes(draw):
    shape = draw(
        st.lists(st.sampled_from([1, 2, 3, 5, 16, 21]), min_size=1, max_size=4).filter(
            lambda sides: np.prod(sides) < 3000
        )
    )
    dtype = draw(st.sampled_from(["?", "u1", "i2", ">u2", "i8", "f4", "f8"]))
    image = np.random.default_rng(0).poisson(draw(st.sampled_from([0.3, 50])), shape).astype(dtype)
    order = draw(st.permutations(range(image.ndim)))
    count = draw(st.integers(1, image.ndim))
    axes = draw(st.sampled_from([None, order[:count]]))
    return image, axes, draw(st.sampled_from([None, *order[count:]]))


@every_operation
@settings(max_examples=15)
@given(arrays_with_axes())
def test_any_array_gives_a_finite_result_or_an_error_about_its_axes(operation, drawn):
    image, axes, channel_axis = drawn
    result = outcome(operation, image, axes=axes, channel_axis=channel_axis)
    if isinstance(result, str):
        assert "axes" in result
    else:
        assert result.shape == image.shape
        assert np.isfinite(result).all()


ODD_VALUES = [
    *(None, True, "", "dark", {}, [], [[]], [None], 1j, np.nan, np.inf, 10**400),
    *(-1, 0, 1e-300, 0.01, 0.5, 1, 2, 3, 16, 1000, 1e15),
    *([2], [1, 2], [0.5, 0.5], [8, 16, 32], [[2, 5]], np.array([1, 1]), np.float32(1)),
]


@every_function
def test_any_parameter_gives_a_finite_result_or_an_error_that_names_it(operation):
    image = scene((20, 24))
    for name in set(inspect.signature(operation).parameters) - {"image", "progress"}:
        for value in ODD_VALUES:
            result = outcome(operation, image, **{name: value})
            if isinstance(result, str):
                assert name.rstrip("s") in result or "axes" in result, (name, value)
            else:
                assert np.isfinite(result).all(), (name, value)


def outcome(operation, image, **options):
    """The result, or the message of the error that refused the call."""
    try:
        return operation(image, **options)
    except ValueError as error:
        return str(error)
    except Exception as error:
        error.add_note(f"with {options}")
        raise
