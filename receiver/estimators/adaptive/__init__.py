"""The paper's receiver: x₂ driven through a coupling γ, which a law moves."""
