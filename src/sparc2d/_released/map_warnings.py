"""This module gives codes to the warnings in maps and stacks of formats 2 and 3, which had none."""

from sparc2d.base.coded_warnings import UNKNOWN, CodedWarning

# Only these codes decide anything. Each stands beside the words that those releases wrote.
_CODES = {
    " frames are absent": "absent_frames",
    "ridges miss the background": "ridges_missed",
    "too few to invert": "singular_covariance",
}


def with_code(warning: CodedWarning) -> CodedWarning:
    """Return the warning with the code that its words imply, if it has no code yet."""
    if warning.code == UNKNOWN:
        for words, code in _CODES.items():
            if words in warning:
                return CodedWarning(code, str(warning))
    return warning
