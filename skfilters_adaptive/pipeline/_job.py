"""Filter a file of any size into another."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.checks import warn
from .._core.regions import Shape
from .._noise.model import NoiseWarning
from .._settings import takes_time
from ..io._interface import (
    Dataset,
    Form,
    Output,
    Series,
    Source,
    checked_form,
    open_dataset,
    with_formats,
)
from . import _advice
from ._fingerprint import (
    check_same_inputs,
    check_same_settings,
    describe_job,
    has_method,
    has_reading,
    method_of,
)
from ._history import record_of
from ._journal import SavedJournal
from ._kinds import copied_phase, suited_to_kind
from ._runners import open_runner
from ._second_images import open_second_images
from ._series import SeriesPlan, plan_series
from ._stages import Driver, Progress
from ._state import State

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

_DONE_AGAIN = (
    "The run was begun by a version that gives other pixels. It is done again from the start, so "
    "that all of the output comes from one method."
)
_FINISHED_WITHOUT_NODATA = (
    "The release that began this run averaged no-data pixels into others, and the run is finished "
    "alike. --overwrite in place of --resume leaves them out."
)


@dataclass(frozen=True)
class Summary:
    """What `filter_file` did.

    Attributes
    ----------
    destination : str
        The output's absolute path or URL.
    pixels : int
        Of all images at full resolution. The samples of a colour pixel count as one.
    seconds : float
        The time that this call took.
    notices : tuple of str
        What was assumed, left out or not carried over.
    """

    destination: str
    pixels: int
    seconds: float
    notices: tuple[str, ...]


@with_formats
def filter_file(
    source: Source,
    destination: Source,
    function: Callable[..., Any],
    *,
    axes: str | None = None,
    input_axes: str | None = None,
    series: int | None = None,
    level: int = 0,
    dtype: DTypeLike | None = None,
    compression: str | None = None,
    chunks: Shape | None = None,
    shards: Shape | None = None,
    pyramid: bool | None = None,
    ngff_version: str | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **parameters: Any,
) -> Summary:
    """Filter an image file of any size, and write the result to a new file.

    The file is read block by block, and the result equals that of the filter on the whole image.
    The output is built in ``destination + ".partial"``, and gets its name only when it is complete.

    Parameters
    ----------
    source : str or path
        An image, or its URL: {formats}.
    destination : str or path
        Its ending picks the format: {endings}.
        A Zarr store may be at a URL.
    function : callable
        A filter of this package, such as `denoise`, or a function made by `tiled`.
    axes : str, optional
        The axes that are filtered together: "yx" by default, "zyx" for volumes. The channel axis
        is s, or else c, unless it is named here. Alpha is copied.
    input_axes : str, optional
        A letter for each axis of the input, such as "czyx", where the file does not name them.
    series : int, optional
        One image of the file, counted from 0. By default all are filtered.
    level : int
        Which resolution of a pyramid is filtered; 0 is the full one.
    dtype, compression, chunks, shards, pyramid, ngff_version : optional
        The form of the output, as in `io.write_image`.
    workers : int, optional
        The number of threads; by default one for each CPU. On a cluster, the most blocks at once.
    memory : int or str, optional
        What the process may take, such as "2GB". On a cluster, what each worker may take.
    scheduler : str, Client or cluster, optional
        A Dask cluster, or its address. By default an active `distributed.Client` is used, and
        else local threads; "threads" insists on those.
    resume : bool
        Carry on with an interrupted run, if there is one. The input and the parameters must be
        the same; `workers`, `memory` and `scheduler` may change.
    overwrite : bool
        Replace an existing file or Zarr store, once the new one is whole. Without `resume`, an
        interrupted run is dropped too.
    progress : callable, optional
        Called as ``progress(stage, done, total)``, which counts pixels, in the calling thread.
    **parameters
        The filter's own, such as ``size=5``. Second images, such as `mask`, may also be paths.
        A no-data value that the file declares holds, unless `nodata` is another, or "none".

    Returns
    -------
    Summary
        The `destination`, `pixels`, `seconds` and `notices`. Notices also go, as they arise, to
        the logger "skfilters_adaptive".

    Raises
    ------
    ImageFileError
        If a file cannot be read or written, or the output would harm the input or another file.

    See Also
    --------
    io.open_image : Open a file as a Dask array.
    tiled : Use a function of your own here.

    Examples
    --------
    >>> from skfilters_adaptive import denoise, filter_file
    >>> filter_file("stack.ome.tif", "clean.zarr", denoise, axes="zyx")  # doctest: +SKIP
    """
    start = time.perf_counter()
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, not {progress!r}")
    form = checked_form(dtype, compression, chunks, shards, pyramid, ngff_version)
    job = plan_job(source, function, form, axes, input_axes, series, level, **parameters)
    output = Output(destination, job.inputs, overwrite=overwrite, resume=resume)
    with open_runner(scheduler, workers, memory) as runner, output:
        notices = job.run(output, driver := Driver(runner, progress), resume)
    for doubt in driver.doubts:
        warn(doubt, NoiseWarning)
    return Summary(output.destination, job.pixel_count, time.perf_counter() - start, notices)


def plan_job(
    source: Source,
    function: Callable[..., Any],
    form: Form,
    axes: str | None = None,
    input_axes: str | None = None,
    series: int | None = None,
    level: int = 0,
    **parameters: Any,
) -> Job:
    """Open the input and check the filter's arguments against it. No pixel is read."""
    while isinstance(function, functools.partial) and not function.args:
        parameters = {**function.keywords, **parameters}
        function = function.func
    dataset = open_dataset(source, series=series, level=level, input_axes=input_axes)
    arguments, second_files = open_second_images(dataset, parameters, axes, series, level)
    images = [
        suited_to_kind(image, plan_series(image, function, axes, form.dtype, given))
        for image, given in zip(dataset.series, arguments, strict=True)
    ]
    inputs = [path for file in (dataset, *second_files) for path in file.files]
    choice = {"series": None if series is None else int(series), "level": int(level)}
    form = _fitting(form, images)
    dataset = _with_nodata(dataset, images, parameters, form)
    reading = max(file.revision for file in (dataset, *second_files))
    job = Job(dataset, images, form, function, parameters, choice, inputs, reading)
    return dataclasses.replace(job, chose_axes=axes is not None)


@dataclass(frozen=True)
class Job:
    dataset: Dataset
    images: Sequence[SeriesPlan]
    form: Form
    function: Callable[..., Any]
    #: The filter's arguments as the user gave them, and the series and level asked for.
    parameters: Mapping[str, Any]
    choice: Mapping[str, int | None]
    #: Every file or store that is read.
    inputs: Sequence[str]
    #: The highest `revision` of their datasets.
    reading: int
    #: Further entries for the output's record.
    recorded: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    #: The user named the axes, and so needs no advice on them.
    chose_axes: bool = True

    @property
    def pixel_count(self) -> int:
        return sum(image.pixel_count for image in self.images)

    def run_unsaved(self, output: Output, driver: Driver) -> tuple[str, ...]:
        """For a job that is done again sooner than its state is saved. Give the notices."""
        notices = output.begin(self.dataset, self.form)
        output.publish(self._build(output, driver))
        return (*notices, *driver.notices)

    def run(self, output: Output, driver: Driver, resume: bool) -> tuple[str, ...]:
        """Give the notices."""
        stored = output.workspace.read_state() if resume else None
        state = State() if stored is None else State.loads(stored, output.workspace.location)
        job = self._as_first_released() if state.format_version == 1 else self
        is_read_alike = has_reading(state, self.reading)
        is_alike = state.built or has_method(state, method_of(job.images, self.reading))
        if stored is None or (is_read_alike and is_alike):
            if job is not self and any(_advice.declared_nodata(self.images, self.parameters)):
                driver.note([_FINISHED_WITHOUT_NODATA])
            return job._run_from(state, output, driver)
        described = job._described(driver, output.workspace.location)
        if not is_read_alike:  # the axes and the defaults of a job follow from what is read
            described = {**state.job, "input": described["input"], "filter": described["filter"]}
        check_same_settings(state, described, output.destination, upgraded=True)
        driver.note([_DONE_AGAIN])
        return self._run_from(State(), output, driver)

    def _described(self, driver: Driver, folder: str) -> dict[str, Any]:
        driver.runner.prepare(self.inputs, folder)
        job = describe_job(
            self.dataset, self.images, self.form, self.function, self.parameters, driver.digest
        )
        return job | dict(self.choice)

    def _as_first_released(self) -> Job:
        """Finish a run as the first release began it, or old and new pixels would meet in seams."""
        plans = [image.plan.without_surveys() for image in self.images]
        if any(_advice.declared_nodata(self.images, self.parameters)):
            plans = [plan.without_nodata() for plan in plans]
        return dataclasses.replace(self, images=list(map(SeriesPlan.with_plan, self.images, plans)))

    def _run_from(self, state: State, output: Output, driver: Driver) -> tuple[str, ...]:
        notices = output.begin(self.dataset, self.form, state.run, is_built=state.built is not None)
        job = self._described(driver, output.folder)
        if not state.run:
            state = State(run=output.run, job=job, method=method_of(self.images, self.reading))
        else:
            check_same_settings(state, job, output.destination)
            check_same_inputs(state, self.inputs, output.destination)
        if (built := state.built) is None:
            with SavedJournal(state, output.workspace, self.inputs) as journal:
                driver.journal = journal
                built = self._build(output, driver)
            journal.conclude(built)
        output.publish(built)
        return (*notices, *driver.notices)

    def _build(self, output: Output, driver: Driver) -> str:
        """Make the whole image, and give its place in the writer's folder."""
        total = self.pixel_count

        def finishing(fraction: float) -> None:
            if driver.progress is not None:
                driver.progress("Finishing", round(fraction * total), total)

        driver.note(_advice.declared_nodata(self.images, self.parameters))
        driver.note(copied_phase(self.dataset.series, self.images))
        for series, image in zip(self.dataset.series, self.images, strict=True):
            driver.note(_advice.uneven_window(series, image, self.parameters))
            if takes_time(self.function) and not self.chose_axes:
                driver.note(_advice.unused_axes(series, image))
        if glancing := _advice.glancing(self.images):
            driver.note(driver.ask(functools.partial(_advice.glimpsed, glancing)))
        for images in driver.measure_in_steps(self.images):
            if all(image.plan.holds_all for image in images):
                _advise(images, driver)
            driver.fill(images, output)
        record = {**record_of(images, self.parameters, self.choice), **self.recorded}
        return output.finish([*self.dataset.history, record], finishing)


def _advise(images: Sequence[SeriesPlan], driver: Driver) -> None:
    """The plans are measured."""
    driver.note(_advice.findings(images))
    driver.note(_advice.doubts(images), are_doubts=True)
    if rounded := _advice.rounding(images):
        driver.note(driver.ask(functools.partial(_advice.rounded_counts, rounded)))


def _with_nodata(
    dataset: Dataset, images: Sequence[SeriesPlan], given: Mapping[str, Any], form: Form
) -> Dataset:
    """The dataset with the no-data values that its output is to declare."""

    def declaring(series: Series, image: SeriesPlan) -> Series:
        nodata, dtype = image.plan.nodata, form.dtype or series.pixels.dtype
        if given.get("nodata") is None and not (
            nodata and nodata.marks_results and dtype != series.pixels.dtype
        ):
            return series
        value = None if nodata is None else nodata.held_by(dtype).item()
        return dataclasses.replace(series, nodata=value)

    return dataclasses.replace(dataset, series=tuple(map(declaring, dataset.series, images)))


def _fitting(form: Form, images: Sequence[SeriesPlan]) -> Form:
    """Some filters give another dtype than they take."""
    if form.dtype is not None or all(image.plan.dtype == image.pixels.dtype for image in images):
        return form
    return dataclasses.replace(form, dtype=np.result_type(*{image.plan.dtype for image in images}))
