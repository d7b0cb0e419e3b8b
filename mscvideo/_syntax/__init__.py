"""What the encoder and the decoder share for packets of segments: parameters, frame order and references."""
