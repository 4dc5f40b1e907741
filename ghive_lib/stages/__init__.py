"""The stages that `ghive_lib.fit` and the flow both chain. Not a public interface."""
