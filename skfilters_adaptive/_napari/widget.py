"""The widget: pick a layer, a filter and its settings, and show the result in the layer's place."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QApplication, QScrollArea

from .._core.regions import Shape
from .._framework.catalogue import all_filters
from .._noise.model import NoiseModel
from .._settings import Setting, as_text, description_of, settings_of, takes_time
from ..io._interface import ImageFileError
from .layers import Preview, Request
from .origin import ORIGIN, channels_with, command_for, origin_of
from .plates import FIELD

#: What a new layer takes over, so that it lies on its source, and looks like it.
_PLACE = (
    "affine",
    "axis_labels",
    "multiscale",
    "rgb",
    "rotate",
    "scale",
    "shear",
    "translate",
    "units",
)
_LOOK = ("blending", "colormap", "contrast_limits", "gamma", "opacity")
_LEAST_WIDTH = 320
_TIME = ("t", "time")
_PHASE = (
    "The file says that this image is phase. A filter would smooth across its wraps, so the "
    "command copies it as it is."
)


@dataclass(frozen=True)
class _Shown:
    """The latest preview."""

    preview: Preview
    #: The layer that was chosen, its index among the preview's layers, and its result.
    source: Image
    index: int
    result: Image


class FilterWidget(widgets.Container):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        self._viewer = viewer
        self._filters = all_filters()
        self._fields: dict[Setting, Any] = {}
        #: For each filtered layer, the one that it stands in for.
        self._sources: dict[Layer, Layer] = {}
        #: The layers of what was removed, which hide all below them.
        self._covers: list[Layer] = []
        self._shown: _Shown | None = None
        self.image = widgets.ComboBox(label="image", choices=lambda _: self._layers(Image))
        self.filter = widgets.ComboBox(label="filter", choices=list(self._filters))
        self.volume = widgets.CheckBox(
            text="as a volume", tooltip="Filter three axes together, not plane by plane."
        )
        self.movie = widgets.CheckBox(
            text="as a movie", tooltip="Use the other time points, echoes or directions too."
        )
        self.settings = widgets.Container()
        self.add = widgets.PushButton(text="Add filtered layer")
        self.message, self.found = self._paragraphs(), self._paragraphs()
        self.add_removed = widgets.PushButton(text="Add what was removed")
        self.command = widgets.TextEdit(tooltip="This filters the whole file in the same way.")
        self.command.native.setReadOnly(True)
        self.command.max_height = 80
        self.copy = widgets.PushButton(text="Copy the command")
        self._results = widgets.Container(
            widgets=[self.found, self.add_removed, self.command, self.copy], labels=False
        )
        choice = widgets.Container(widgets=[self.image, self.filter, self.volume, self.movie])
        for box in (choice, self.settings, self._results):
            box.margins = (0, 0, 0, 0)
        parts = [choice, self.settings, self.add, self.message, self._results]
        # It scrolls, since it would otherwise push the window beyond a small screen.
        self._all = widgets.Container(widgets=parts, labels=False)
        self._all.native.layout().addStretch()
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        area = QScrollArea(widgetResizable=True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setWidget(self._all.native)
        area.setMinimumWidth(_LEAST_WIDTH)
        self.native.layout().addWidget(area)
        self._results.hide()
        self.filter.changed.connect(self._show_settings)
        self.add.changed.connect(self._add_layers)
        self.add_removed.changed.connect(self._add_removed)
        self.copy.changed.connect(lambda: QApplication.clipboard().setText(self.command.value))
        viewer.dims.events.current_step.connect(self._show_findings)
        viewer.layers.events.removed.connect(self._bring_back_source)
        self._show_settings()

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when its layers change."""
        self._all.reset_choices()

    def _paragraphs(self) -> Any:
        label = widgets.Label()
        label.native.setWordWrap(True)
        label.native.setSizePolicy(self.add.native.sizePolicy())
        return label

    def _layers(self, *kinds: type[Layer]) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self._viewer.layers if isinstance(layer, kinds)]

    def _show_settings(self) -> None:
        function = self._filters[self.filter.value]
        self._fields = {setting: self._field(setting) for setting in settings_of(function)}
        self.movie.enabled = takes_time(function)
        self.settings.clear()
        self.settings.extend(self._fields.values())
        self._tell(description_of(function).partition("\n")[0])

    def _field(self, setting: Setting) -> Any:
        common: dict[str, Any] = {
            "name": setting.name,
            "tooltip": f"<p>{html.escape(setting.help)}</p>",
        }
        if setting.kind == "flag" and setting.default is None:
            choices = [("decide", ""), ("yes", True), ("no", False)]
            return widgets.ComboBox(choices=choices, value="", **common)
        if setting.kind == "flag":
            return widgets.CheckBox(value=setting.default, **common)
        if setting.kind == "image":
            return widgets.ComboBox(
                choices=lambda _: self._layers(Image, Labels), nullable=True, value=None, **common
            )
        if setting.words and not (setting.number or setting.item):
            return widgets.ComboBox(choices=setting.words, value=setting.default, **common)
        field = widgets.LineEdit(value=as_text(setting.default), **common)
        field.native.setPlaceholderText(setting.form)
        return field

    def _add_layers(self) -> None:
        source, name = self.image.value, self.filter.value
        if source is None:
            self._tell("Open an image first.")
            return
        try:
            typed, (time, axes) = self._typed(), self._axes(source)
            sources, request = self._request(source, typed, time, axes)
            preview = Preview(request)
            # What cannot be read or measured is told here, and leaves no broken layer.
            preview.findings(self._point_in(source))
        except (ValueError, TypeError, ImageFileError) as error:
            self._tell(str(error))
            return
        results = [
            self._stand_in(layer, preview.filtered(index), f"{layer.name} {name}")
            for index, layer in enumerate(sources)
        ]
        index = sources.index(source)
        self._shown = _Shown(preview, source, index, results[index])
        self.image.value, self.command.value = source, command_for(source, name, time, axes, typed)
        self._results.show()
        self._show_findings()
        text = f"Added {', '.join(layer.name for layer in results)}."
        origin = origin_of(source)
        if request.parameters.get("joint_channels") and not source.rgb:
            if origin and len(sources) < origin.channels:
                text += f" The command joins all {origin.channels} channels, so it will differ."
            elif len(sources) == 1 and request.channel_axis is None:
                text += " No other layer is a channel of the same file, so it was filtered alone."
        self._tell(text)

    def _request(
        self, source: Image, typed: dict[Setting, Any], time: int | None, axes: tuple[int, ...]
    ) -> tuple[list[Image], Request]:
        """With it come the layers that it filters."""
        origin, sources = origin_of(source), [source]
        if origin and origin.is_phase:
            raise ValueError(_PHASE)
        # As the command does with the value that a file declares.
        parameters = {key: source.metadata[key] for key in source.metadata.keys() & {"nodata"}}
        parameters |= {s.name: _parsed(s, value) for s, value in typed.items() if s.kind != "image"}
        channel_axis = source.ndim if source.rgb else None
        if origin and "c" in origin.axes and not source.rgb and origin.axes.index("c") not in axes:
            channel_axis = origin.axes.index("c")
        if parameters.get("joint_channels") and channel_axis is None:
            sources = channels_with(source, [layer for _, layer in self._layers(Image)])
        model = parameters.get("noise")
        if (
            isinstance(model, NoiseModel)
            and origin
            and len(model) == origin.channels > len(sources) == 1
        ):
            parameters["noise"] = model[origin.channel]
        return sources, Request(
            function=self._filters[self.filter.value],
            parameters=parameters,
            layers=list(map(_levels, sources)),
            second_images={s.name: _levels(v) for s, v in typed.items() if s.kind == "image"},
            axes=axes,
            time_axis=time,
            channel_axis=channel_axis,
            rgb=source.rgb,
            places=origin.places if origin else None,
        )

    def _stand_in(self, source: Image, levels: list[Any], name: str) -> Image:
        """Add a layer in place of `source` and its other previews. Their light would add up."""
        layers = self._viewer.layers
        earlier = [layer for layer, own in self._sources.items() if own is source]
        for layer in (source, *earlier, *self._covers):
            layer.visible = False
        layer = self._viewer.add_image(
            levels if source.multiscale else levels[0],
            name=name,
            metadata={key: value for key, value in source.metadata.items() if key != ORIGIN},
            **{key: getattr(source, key) for key in (*_PLACE, *_LOOK)},
        )
        above = layers[layers.index(source) + 1 : -1]
        if overlays := [other for other in above if _lies_on(other, source)]:
            layers.move(len(layers) - 1, layers.index(overlays[0]))
        self._sources[layer] = source
        return layer

    def _add_removed(self) -> None:
        assert self._shown is not None
        preview, source, index = self._shown.preview, self._shown.source, self._shown.index
        most = preview.strongest_change(index, self._point_in(source))
        layer = self._viewer.add_image(
            preview.removed(index) if source.multiscale else preview.removed(index)[0],
            name=f"{self._shown.result.name} removed",
            contrast_limits=(-most, most),
            **{key: getattr(source, key) for key in _PLACE},
        )
        self._covers.append(layer)
        self._tell(f"Added {layer.name}. Grey is no change, and white is {most:.3g} taken away.")

    def _bring_back_source(self, event: Any) -> None:
        gone = event.value
        source = self._sources.pop(gone, None)
        self._sources = {layer: own for layer, own in self._sources.items() if own is not gone}
        self._covers = [layer for layer in self._covers if layer is not gone]
        if source is not None and not any(
            layer.visible for layer, own in self._sources.items() if own is source
        ):
            source.visible = True
        if self._shown and gone in (self._shown.source, self._shown.result):
            self._shown = None
            self._results.hide()

    def _show_findings(self) -> None:
        if self._shown is None or not self._shown.result.visible:
            return
        found = self._shown.preview.findings(self._point_in(self._shown.source))
        lines = [f"<p><b>Check the result.</b> {html.escape(text)}</p>" for text in found.doubts]
        self.found.value = "".join([*(f"<p>{html.escape(t)}</p>" for t in found.notices), *lines])

    def _point_in(self, layer: Image) -> Shape:
        """Give the layer's pixel in the middle of the screen, or its nearest."""
        dims = self._viewer.dims
        world = np.array(dims.point)
        world[list(dims.displayed)] = self._viewer.scene.camera.center[-len(dims.displayed) :]
        point = np.rint(layer.world_to_data(world)).clip(0, layer.level_shapes[0] - 1)
        return tuple(point.astype(int).tolist())

    def _typed(self) -> dict[Setting, Any]:
        """Give the fields that are not empty."""
        typed = {}
        for setting, field in self._fields.items():
            value = field.value.strip() if isinstance(field.value, str) else field.value
            if value is not None and value != "":
                typed[setting] = value
            elif setting.required:
                raise ValueError(f"{setting.name} needs a value: {setting.form}")
        return typed

    def _axes(self, source: Image) -> tuple[int | None, tuple[int, ...]]:
        """Give a movie's time axis, and those on the screen, with the one behind for a volume."""
        count, origin = 3 if self.volume.value else 2, origin_of(source)
        missing = self._viewer.dims.ndim - source.ndim
        order = [axis - missing for axis in self._viewer.dims.order if axis >= missing]
        order = [axis for axis in order if not (origin and origin.axes[axis] == FIELD)]
        names = list(origin.axes) if origin else [label.lower() for label in source.axis_labels]
        time = None
        if self.movie.enabled and self.movie.value:
            named = [axis for axis in order if names[axis] in _TIME]
            others = [axis for axis in order[:-count] if names[axis] not in tuple("czyx")]
            if not (named or others) or len(order) <= count:
                raise ValueError(f"{source.name} has no further axis that could be time")
            order.remove(time := (named or others)[0])
        if len(order) < count:
            raise ValueError(f"{source.name} has two axes, so it is no volume")
        axes = sorted(order[-count:])
        if self.movie.enabled and origin and "t" in (names[axis] for axis in axes):
            axes.remove(time := names.index("t"))  # as the command takes it
        return time, tuple(axes)

    def _tell(self, text: str) -> None:
        # Layer names come from files, and Qt would read markup in them.
        self.message.value = f"<p>{html.escape(text)}</p>"


def _lies_on(layer: Layer, source: Image) -> bool:
    """Whether `layer` lets the source show through, and a preview on top would hide it."""
    return not isinstance(layer, Image) or layer.blending == "additive" != source.blending


def _parsed(setting: Setting, value: Any) -> Any:
    try:
        return value if setting.kind == "flag" else setting.parse(value)
    except ValueError as error:
        raise ValueError(f"{setting.name}: {error}") from None


def _levels(layer: Image | Labels) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]
