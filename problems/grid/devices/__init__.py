"""Units as Modbus TCP devices: the map, the driver, the emulator, and the scores."""
