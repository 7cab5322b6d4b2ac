"""Comments as in C, which models and property files share."""

import re

# One that is never closed runs to the end.
COMMENT = re.compile(r"//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)")
BLANK = r"(?:\s|//[^\n]*|/\*(?s:.*?)\*/)*+"
