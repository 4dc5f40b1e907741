"""What runs a flow: Prefect and its server, Dask, and the signals that stop them."""
