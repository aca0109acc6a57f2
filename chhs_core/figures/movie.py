"""A run as an MP4 movie, one frame per snapshot."""

from pathlib import Path

import imageio_ffmpeg
import matplotlib as mpl
from matplotlib.animation import FFMpegWriter

from chhs_core.figures import canvas, planes
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies.study import Run

_DPI = 160
_SECONDS = 8
# One thread keeps the bytes reproducible, and yuv420p plays in every browser.
_ENCODING = ["-threads", "1", "-pix_fmt", "yuv420p", "-crf", "20", "-bitexact"]


def write_movie(results: StudyFolder, run: Run, path: Path) -> None:
    """Stream the frames to FFmpeg, holding one at a time."""
    study, data = results.study, results.open(run)
    times = data["time"].values
    with canvas.styled(study):
        mpl.rcParams["animation.ffmpeg_path"] = imageio_ffmpeg.get_ffmpeg_exe()
        aspect = planes.aspect(run.case)
        side = min(0.6 / aspect**0.5, 1.0, 0.9 / aspect)
        figure = canvas.blank(side * aspect + 0.12, max(side + 0.14, 0.45))
        ax = figure.subplots()
        fps = min(max(round(len(times) / _SECONDS), 2), 30)
        writer = FFMpegWriter(fps, "h264", extra_args=_ENCODING)
        name = canvas.label(study, run.parameters)
        with writer.saving(figure, path, _DPI):
            for index, time in enumerate(times):
                ax.clear()
                plane = planes.read_plane(data, index, study.output.flow)
                image = planes.draw_plane(ax, run.case, plane)
                ax.set_title(f"{name}\n$t$ = {time:.4g}".strip(), loc="left")
                if index == 0:
                    planes.colour_bar(figure, image)
                    # A layout made anew for each frame would make the picture jitter.
                    figure.draw_without_rendering()
                    figure.set_layout_engine(None)
                writer.grab_frame()
