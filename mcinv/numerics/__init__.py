"""Small versions of what scipy has but is slow to import."""
