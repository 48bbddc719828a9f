"""A figure that a notebook can show without pyplot's inline backend."""

import io

import matplotlib.figure


class Figure(matplotlib.figure.Figure):
    """Matplotlib's figure, which Jupyter shows as a picture."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi="figure")
        return picture.getvalue()
