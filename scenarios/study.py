"""The keys of a scenario that describe a study."""

from tieline.scenarios.section import Section


class StudySettings(Section):
    """How samples are drawn, learned from and evaluated."""
