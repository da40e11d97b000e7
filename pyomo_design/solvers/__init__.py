"""One adapter that hides every solver's quirks and checks every answer."""
