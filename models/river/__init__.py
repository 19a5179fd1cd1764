"""Rivers as HDCE models (Rauschenbach 2016, section 3.1), with flow-dependent routing."""
