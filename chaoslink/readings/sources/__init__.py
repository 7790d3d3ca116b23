"""Where readings come from: a file, standard input, a serial port or an MQTT topic."""
