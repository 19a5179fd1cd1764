"""Reading users' files: time series, small tables and ratings, as people have them."""
