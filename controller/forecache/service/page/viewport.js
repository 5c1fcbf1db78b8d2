// Keeps track of which part of the map is in view, and turns places on the map into pixels.
//
// A place is a point in the unit square, as /api/topology gives it. Zooming moves the places apart
// without magnifying what is drawn at them, so text keeps its size and more of it fits.

const MOST_ZOOM = 40;
// The room in pixels between the outermost places and the edge, when the whole map is in view.
const MARGIN_X = 44;
const MARGIN_Y = 34;

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class Viewport {
  width = 1;
  height = 1;
  zoom = 1;
  // The pixel at which the top left corner of the zoomed map lies. Neither is ever positive.
  #left = 0;
  #top = 0;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** Return the [x, y] pixel of a place. A tall view shows the map on its side, to fill it. */
  pixelOf({ x, y }) {
    const [across, down] = this.height > this.width ? [y, x] : [x, y];
    return [
      this.#left + this.zoom * (MARGIN_X + across * (this.width - 2 * MARGIN_X)),
      this.#top + this.zoom * (MARGIN_Y + down * (this.height - 2 * MARGIN_Y)),
    ];
  }

  contains([x, y]) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  resize(width, height) {
    if (!width || !height) return;
    this.#left *= width / this.width;
    this.#top *= height / this.height;
    this.width = width;
    this.height = height;
    this.panBy(0, 0);
  }

  /** Move the map by some pixels, but never so far that its edge comes inside the view. */
  panBy(right, down) {
    this.#left = clamp(this.#left + right, this.width * (1 - this.zoom), 0);
    this.#top = clamp(this.#top + down, this.height * (1 - this.zoom), 0);
    this.#onChange();
  }

  /** Multiply the zoom by a factor. What lies at the given pixel, or at the centre, stays there. */
  zoomBy(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    const growth = zoom / this.zoom - 1;
    this.zoom = zoom;
    this.panBy(growth * (this.#left - x), growth * (this.#top - y));
  }

  centreOn(place) {
    const [x, y] = this.pixelOf(place);
    this.panBy(this.width / 2 - x, this.height / 2 - y);
  }

  showAll() {
    this.zoomBy(0);
  }
}
