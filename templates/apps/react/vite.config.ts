import react from "@vitejs/plugin-react";
import { defineConfig } from "vite";
import { squeal } from "./tools/squeal/vite.mjs";

export default defineConfig({ plugins: [react(), squeal()] });
