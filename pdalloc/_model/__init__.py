"""The statistics: estimands, designs and limits, and from these a problem for the engine."""
