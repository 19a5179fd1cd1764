"""The models that the cycle updates. `daemon/cycle/component.py` says what each must do."""
