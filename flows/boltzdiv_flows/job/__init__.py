"""What all steps share: the settings, the scratch folder, and the records that they exchange."""
