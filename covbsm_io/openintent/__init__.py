"""The files that Wi-Fi planners exchange."""
