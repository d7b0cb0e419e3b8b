"""Every choice that the encoder makes. All of it may change with no change of format.

A frame goes one way:

    gop -> method_choice -> segments -> rate_control -> mode_decision -> frame_search -> _bitstream/frame.py
                         -> predictive

`analysis` tells mode decision what to try. `presets` says what each preset turns on, and `tuning` holds the constants.
"""
