def cubic(load, capacity_pps):
    return load**3
