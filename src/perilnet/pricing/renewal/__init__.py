"""From today's extracts to each group's next premium, with the reasons for its change."""
