"""SCADA protocols behind one interface. Each protocol's module needs its optional extra."""
