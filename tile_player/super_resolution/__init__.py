"""A headless player that downloads some tiles and generates others, as PARSEC does."""
