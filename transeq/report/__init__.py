"""What a run gives to people and to other programs: files, maps, the HTML report and comparisons."""
