"""Questions to the engine. None of them changes a decision."""
