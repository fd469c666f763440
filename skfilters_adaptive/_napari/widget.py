"""The widget: pick a layer, a filter and its settings, and add the result as a layer."""

from __future__ import annotations

import html
from typing import Any

import napari
from magicgui import widgets
from napari.layers import Image, Labels, Layer

from .._framework.catalogue import all_filters
from .._settings import Setting, as_text, description_of, settings_of
from .layers import filtered_levels

#: What the new layer takes over, so that it lies on its source and looks like it.
_INHERITED = (
    "affine",
    "axis_labels",
    "blending",
    "colormap",
    "contrast_limits",
    "gamma",
    "metadata",
    "multiscale",
    "rgb",
    "rotate",
    "scale",
    "shear",
    "translate",
    "units",
)


class FilterWidget(widgets.Container):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        self._viewer = viewer
        self._filters = all_filters()
        self._fields: dict[Setting, Any] = {}
        self.image = widgets.ComboBox(label="image", choices=lambda _: self._layers(Image))
        self.filter = widgets.ComboBox(label="filter", choices=list(self._filters))
        self.volume = widgets.CheckBox(
            text="as a volume", tooltip="Filter three axes together, not plane by plane."
        )
        self.settings = widgets.Container()
        self.settings.margins = (0, 0, 0, 0)
        self.add = widgets.PushButton(text="Add filtered layer")
        self.message = widgets.Label()
        self.message.native.setWordWrap(True)
        self.message.native.setSizePolicy(self.add.native.sizePolicy())
        choice = widgets.Container(widgets=[self.image, self.filter, self.volume])
        choice.margins = (0, 0, 0, 0)
        super().__init__(widgets=[choice, self.settings, self.add, self.message], labels=False)
        self.native.layout().addStretch()
        self.filter.changed.connect(self._show_settings)
        self.add.changed.connect(self._add_layer)
        self._show_settings()

    def _layers(self, *kinds: type[Layer]) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self._viewer.layers if isinstance(layer, kinds)]

    def _show_settings(self) -> None:
        function = self._filters[self.filter.value]
        self._fields = {setting: self._field(setting) for setting in settings_of(function)}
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

    def _add_layer(self) -> None:
        source, name = self.image.value, self.filter.value
        if source is None:
            self._tell("Open an image first.")
            return
        try:
            parameters, second_images = self._arguments()
            if "nodata" in source.metadata:
                # As the command does with the value that a file declares.
                parameters.setdefault("nodata", source.metadata["nodata"])
            levels = filtered_levels(
                _levels(source),
                self._filters[name],
                parameters,
                second_images,
                axes=self._axes(source),
                rgb=source.rgb,
            )
        except (ValueError, TypeError) as error:
            self._tell(str(error))
            return
        layer = self._viewer.add_image(
            levels if source.multiscale else levels[0],
            name=f"{source.name} {name}",
            **{key: getattr(source, key) for key in _INHERITED},
        )
        self._tell(f"Added {layer.name}.")

    def _arguments(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """Give the filter's arguments, and apart from them those that are layers."""
        parameters, second_images = {}, {}
        for setting, field in self._fields.items():
            value = field.value.strip() if isinstance(field.value, str) else field.value
            if value is None or value == "":
                if setting.required:
                    raise ValueError(f"{setting.name} needs a value: {setting.form}")
            elif setting.kind == "image":
                second_images[setting.name] = _levels(value)
            else:
                try:
                    parameters[setting.name] = (
                        value if setting.kind == "flag" else setting.parse(value)
                    )
                except ValueError as error:
                    raise ValueError(f"{setting.name}: {error}") from None
        return parameters, second_images

    def _axes(self, source: Image) -> tuple[int, ...]:
        """Give the axes of `source` that are on the screen, and for a volume the one behind."""
        count = 3 if self.volume.value else 2
        if source.ndim < count:
            raise ValueError(f"{source.name} has two axes, so it is no volume")
        missing = self._viewer.dims.ndim - source.ndim
        order = [axis - missing for axis in self._viewer.dims.order if axis >= missing]
        return tuple(sorted(order[-count:]))

    def _tell(self, text: str) -> None:
        # Layer names come from files, and Qt would read markup in them.
        self.message.value = f"<p>{html.escape(text)}</p>"


def _levels(layer: Image | Labels) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]
