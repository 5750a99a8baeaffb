"""The typed data that passes between the stages. Arrays have time on their first axis."""
