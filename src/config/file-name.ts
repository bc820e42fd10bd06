export const CONFIG_FILE = "squeal.config.json";
