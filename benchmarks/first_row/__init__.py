"""The figures of the model card of `pretrained:first-row`."""
