"""The terms that all parts share: problems, plants, domains, graphs and faults."""
