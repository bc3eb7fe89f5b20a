"""A folder with a picture of each day of a run, written beside the run."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from shamble.common.arrays import Floats, Image
from shamble.common.diagnostics import note
from shamble.common.files import drafted, make_folder
from shamble.engines.simulation.replay import Replay
from shamble.engines.spatial.epidemic import Epidemic
from shamble.present.plots.individual.frames import require_map, with_caption
from shamble.present.plots.individual.map_image import Painter
from shamble.present.plots.individual.png_series import PngSeries

# The run waits for the writer beyond this many pictures, which bounds the memory that they hold.
MOST_WAITING = 16


class FrameFolder:
    def __init__(self, folder: Path, days: Floats, writer: ThreadPoolExecutor) -> None:
        self.folder, self.days, self.writer = folder, days, writer
        self.waiting: deque[Future[None]] = deque()
        self.painter: Painter | None = None
        self.series: PngSeries | None = None
        self.seen = self.written = 0

    def watch(self, run: Epidemic) -> None:
        """To be called on each day. Days like the last are held back, as the run may be over."""
        self.seen += 1
        if self.painter and (run is not self.painter.run or self.painter.is_up_to_date):
            return
        self.write_until(self.seen - 1)
        self.painter = self.painter or Painter(run)
        self.image = self.painter.paint()
        self.write_until(self.seen)

    def write_until(self, count: int) -> None:
        for index in range(self.written, count):
            self.waiting.append(self.writer.submit(self._write, index, self.image))
            if len(self.waiting) > MOST_WAITING:
                self.waiting.popleft().result()
        self.written = max(self.written, count)

    def _write(self, index: int, image: Image) -> None:
        image = with_caption(image, self.days[index])
        self.series = self.series or PngSeries(*image.shape[:2])
        with drafted(self.folder / f"frame_{index:04}.png", is_precious=False) as draft:
            draft.write_bytes(self.series.encode(image))

    def finish(self, replay: Replay) -> None:
        """With the run's last days; or all of them, if it was not watched to its end."""
        if self.seen != len(self.days):
            self.painter, self.seen, self.written = None, 0, 0
            for snapshot in replay.snapshots():
                self.watch(snapshot.run)
        self.write_until(len(replay.times))


@contextmanager
def frame_folder(folder: Path, first: Replay) -> Iterator[FrameFolder]:
    require_map(first.model)
    make_folder(folder)
    with ThreadPoolExecutor(1, thread_name_prefix="shamble-frames") as writer:
        yield (frames := FrameFolder(folder, first.times, writer))
        for future in frames.waiting:
            future.result()
    if (stale := folder / f"frame_{frames.written:04}.png").exists():
        note(
            "stale-frames",
            f"{stale} and those after it are from an earlier, longer run. Delete them.",
        )
