"""Flow duration curves of seasonally dry rivers (Müller 2015, chapter 3)."""
