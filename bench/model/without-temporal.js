export function scanHere() {}
export function collectHere() {}
