"""Recognition with adaptation: in batch, incrementally, or instantaneously."""
