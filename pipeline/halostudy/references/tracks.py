"""From a study's keys to what the readers of trajectory files take."""

from halostudy.formats.choices import Choices
from halostudy.study.tracks import TrackKeys


def choices_of(keys: TrackKeys, section: str) -> Choices:
    return Choices(section, **{name: getattr(keys, name) for name in TrackKeys.model_fields})
