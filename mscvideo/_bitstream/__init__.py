"""All that the format prescribes, and nothing else: syntax, reconstruction, context models and priors.

What a released format version computes here must never change. No code here searches, estimates a cost or fits
anything: a writer is handed its choices by `_encoder`. docs/spec/ states the same in words.
"""
