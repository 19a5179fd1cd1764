"""The river's health beyond stranding: flow policies, their indicators, habitat and oxygen."""
