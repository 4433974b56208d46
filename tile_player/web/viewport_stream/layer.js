// The viewport stream's blocks, drawn over the panorama straight from the packed frame.

import { program, texture } from "../gl.js";
import { RAYS } from "../renderer.js";

const ACROSS = 10, BLOCKS = 600, ABSENT = 255, EMPTY = 0xffff;

// Each of the filter's four pixels is looked up by itself, since blocks that touch on the cube lie apart in the frame.
const FRAGMENTS = `uniform sampler2D frame;
uniform highp usampler2D slots;
in vec3 ray;
out vec4 colour;
vec4 pixel(ivec2 place, int face, int side) {
  place = clamp(place, 0, ${ACROSS} * side - 1);
  int slot = int(texelFetch(slots, place / side + ivec2(0, face * ${ACROSS}), 0).r);
  return slot == ${ABSENT} ? vec4(0.0) : vec4(texelFetch(frame, ivec2(slot % 15, slot / 15) * side + place % side, 0).rgb, 1.0);
}
void main() {
  vec3 size = abs(ray), way = sign(ray);
  int axis = size.x >= max(size.y, size.z) ? 0 : size.y >= size.z ? 1 : 2, face = 2 * axis + int(ray[axis] < 0.0);
  vec2 place = axis == 0 ? vec2(-way.x * ray.z, -ray.y) : axis == 1 ? vec2(ray.x, way.y * ray.z) : vec2(way.z * ray.x, -ray.y);
  int side = textureSize(frame, 0).x / 15;
  place = (place / size[axis] + 1.0) * 0.5 * float(${ACROSS} * side) - 0.5;
  ivec2 corner = ivec2(floor(place));
  vec2 part = fract(place);
  colour = mix(mix(pixel(corner, face, side), pixel(corner + ivec2(1, 0), face, side), part.x),
    mix(pixel(corner + ivec2(0, 1), face, side), pixel(corner + ivec2(1, 1), face, side), part.x), part.y);
  if (colour.a < 0.999) discard;
}`;

export class BlockLayer {
  #picture = null;

  constructor(renderer) {
    const { gl } = renderer;
    Object.assign(this, { renderer, gl, blocks: program(gl, FRAGMENTS, RAYS), frame: texture(gl, gl.NEAREST), slots: texture(gl, gl.NEAREST) });
  }

  /** Whether it differs from the last. With null, nothing is drawn. */
  take(picture) {
    if (picture === this.#picture) return false;
    const { gl } = this, slotOf = new Uint8Array(BLOCKS).fill(ABSENT);
    if ((this.#picture = picture)) {
      picture.slots.forEach((block, slot) => { if (block !== EMPTY) slotOf[block] = slot; });
      gl.bindTexture(gl.TEXTURE_2D, this.slots);
      gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.R8UI, ACROSS, BLOCKS / ACROSS, 0, gl.RED_INTEGER, gl.UNSIGNED_BYTE, slotOf);
      gl.bindTexture(gl.TEXTURE_2D, this.frame);
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA8, gl.RGBA, gl.UNSIGNED_BYTE, picture.decoded);
    }
    return true;
  }

  draw(pose, tangents, eyes) {
    if (!this.#picture) return;
    const { gl } = this, uniforms = this.blocks();
    for (const [unit, name] of [[1, "slots"], [0, "frame"]]) {
      gl.activeTexture(gl.TEXTURE0 + unit);
      gl.bindTexture(gl.TEXTURE_2D, this[name]);
      gl.uniform1i(uniforms[name], unit);
    }
    this.renderer.drawView(uniforms, pose, tangents, eyes);
  }

  close() { for (const each of [this.frame, this.slots]) this.gl.deleteTexture(each); }
}
