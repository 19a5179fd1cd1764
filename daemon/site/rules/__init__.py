"""`[rules.NAME]`. Each module here defines one or more kinds, as subclasses of `RuleSection`."""
