"""`make air`: a controller in a closed loop with a real service, on moving 38.901 cells."""
