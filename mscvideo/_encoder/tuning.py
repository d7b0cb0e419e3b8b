"""The constants of the encoder's decisions."""

ERROR_WINDOW = 0.935  # of the allowed squared error: a result may be up to 0.29 dB better than asked
