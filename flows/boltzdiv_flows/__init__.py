"""From a scenario file to a published run: readers, steps and the Prefect flow over them."""
